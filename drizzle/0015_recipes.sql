ALTER TABLE "apps" ADD COLUMN "output_dir" text;--> statement-breakpoint
ALTER TABLE "apps" ADD COLUMN "system_packages" text[] DEFAULT '{}' NOT NULL;--> statement-breakpoint
ALTER TABLE "apps" ADD COLUMN "recipe_version" integer DEFAULT 1 NOT NULL;--> statement-breakpoint
ALTER TABLE "apps" ADD COLUMN "recipe_review" jsonb;