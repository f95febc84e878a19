ALTER TABLE "memberships" ADD COLUMN "ownership_offered_by" text;--> statement-breakpoint
ALTER TABLE "deployments" ADD COLUMN "reverted_variables" text[];--> statement-breakpoint
ALTER TABLE "providers" ADD COLUMN "saved_by" text;--> statement-breakpoint
ALTER TABLE "memberships" ADD CONSTRAINT "memberships_ownership_offered_by_users_id_fk" FOREIGN KEY ("ownership_offered_by") REFERENCES "public"."users"("id") ON DELETE set null ON UPDATE no action;--> statement-breakpoint
UPDATE "providers" SET "saved_by" = (SELECT "user_id" FROM "events" WHERE "events"."app_id" = "providers"."app_id" AND "type" = 'app.updated' AND "data" -> 'fields' ? 'backup provider' ORDER BY "id" DESC LIMIT 1);
